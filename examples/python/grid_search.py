"""A scikit-learn grid search on the grid. With --serial, it runs here."""

import sys

import joblib
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

import gridloom.joblib  # noqa: F401

images, digits = load_digits(return_X_y=True)
search = GridSearchCV(SVC(), {"C": [0.1, 1, 10], "gamma": [0.0001, 0.001, 0.01]}, cv=3, n_jobs=-1)

with joblib.parallel_config(backend="sequential" if "--serial" in sys.argv else "gridloom"):
    search.fit(images, digits)

print(search.best_params_, search.cv_results_["mean_test_score"].tolist())
