"""All that is known of the training rows apart from where they lie, and which are copies."""
