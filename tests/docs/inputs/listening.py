"""A head and a sound."""

from tests.docs.inputs.sofa import before as before
