"""Choosing features for a nearest-neighbour classifier. Needs scikit-learn."""

import numpy as np
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bfpa_ray

wine = load_wine()
train, test, train_labels, test_labels = train_test_split(wine.data, wine.target, stratify=wine.target, random_state=0)
model = make_pipeline(StandardScaler(), KNeighborsClassifier())


def error(chosen: np.ndarray) -> float:
    """The cross-validated error, and a little for each feature so that ties go to the smaller set."""
    if not chosen.any():
        return np.inf
    return 1 - cross_val_score(model, train[:, chosen == 1], train_labels, cv=3).mean() + 0.002 * chosen.sum()


problem = bfpa_ray.BinaryProblem(train.shape[1], error, name="wine")
runs = bfpa_ray.run(problem, bfpa_ray.Settings(pop_size=8, step_size=1, iterations=20), replicates=2)
best = runs.sort_by("cost").to_pylist()[0]["solution"]
accuracy = model.fit(train[:, best], train_labels).score(test[:, best], test_labels)
print("features:", ", ".join(wine.feature_names[feature] for feature in best))
print(f"accuracy on held-out wines: {accuracy:.0%}")
