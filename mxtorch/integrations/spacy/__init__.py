"""The spaCy component "mxtorch".

spaCy imports this package whenever it makes any pipeline. So importing it only registers the factory: it loads neither
the parser nor torch, and takes none of the attribute names, which benepar uses too.
"""

from mxtorch.errors import import_extra

import_extra("spacy", "spacy")

from mxtorch.integrations.spacy.attributes import register_attributes  # noqa: E402
from mxtorch.integrations.spacy.component import make_component  # noqa: E402

__all__ = ["make_component", "register_attributes"]
