"""The paper's study, and its claims set beside what is measured."""
