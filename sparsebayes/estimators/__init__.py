"""The scikit-learn estimators: check the input, call inference, label the result."""
