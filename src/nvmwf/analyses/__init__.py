"""Further questions about a model, each with its exact side, its sampled side and its picture.

Each folder stands alone, and imports only the engine. Read passage/api.py first.
"""
