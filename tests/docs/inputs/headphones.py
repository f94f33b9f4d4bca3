from tests.docs.inputs.rendering import before

__all__ = ["before"]
