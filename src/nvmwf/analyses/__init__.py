"""Further questions about a model, each with its exact side, its sampled side and its picture.

Each stands alone, and imports only the engine. Read passage.py first.
"""
