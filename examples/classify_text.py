"""Route support messages by their TF-IDF vectors, which stay sparse throughout."""

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

from kstarnn import KStarNeighborsClassifier

# Generated messages: a few words of their topic, among words that any message may have.
TOPICS = {
    "billing": "invoice charged refund card payment receipt twice price subscription",
    "delivery": "parcel courier late tracking address arrived damaged missing box",
    "account": "password login locked email reset code username profile verify",
}
COMMON = "please help my the was is not again today order thanks problem still need"
rng = np.random.default_rng(0)
labels = rng.choice(list(TOPICS), 900)
messages = [
    " ".join([*rng.choice(TOPICS[label].split(), 2), *rng.choice(COMMON.split(), 4)])
    for label in labels
]
labels[:700:10] = rng.choice(list(TOPICS), 70)  # Some training messages were filed at random.

vectorizer = TfidfVectorizer()
model = KStarNeighborsClassifier(metric="cosine")
model.fit(vectorizer.fit_transform(messages[:700]), labels[:700])
accuracy = model.score(vectorizer.transform(messages[700:]), labels[700:])
print(f"Accuracy on 200 new messages: {accuracy:.3f}")

query = vectorizer.transform(["my card was charged twice today"])
print("Prediction:", model.predict(query)[0])
found = model.neighborhoods(query).weights
for weight, row in sorted(zip(found.data, found.indices, strict=True), reverse=True)[:3]:
    print(f"  weight {weight:.3f}, {labels[row]}: {messages[row]}")
