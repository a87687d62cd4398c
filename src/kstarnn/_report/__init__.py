"""Present results as text or as an HTML report, which is one file with no scripts or links."""
