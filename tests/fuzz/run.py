"""python -m tests.fuzz.run messages|requests|replies|state [libFuzzer's flags]

The corpus grows in build/fuzz/TARGET, and an input that fails is written beside it.
"""

import logging
import sys
from hashlib import sha1

import atheris

from tests.support import ROOT

with atheris.instrument_imports(include=["sectrust_node"]):
    from sectrust_node.trust.models import MODELS, find_model
    from tests.fuzz.targets import TARGETS

    for model in MODELS:  # or they would be imported later, without instruments
        find_model(model)

if __name__ == "__main__":
    logging.disable(logging.WARNING)  # each input meets a new peer, which warns anew
    program, name, *flags = sys.argv
    target, seeds = TARGETS[name]
    corpus = ROOT / "build/fuzz" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in seeds():
        (corpus / sha1(seed).hexdigest()).write_bytes(seed)
    limits = ["-max_len=8192", "-timeout=30", "-malloc_limit_mb=64", f"-artifact_prefix={corpus}-"]
    atheris.Setup([program, *limits, *flags, str(corpus)], target)
    atheris.Fuzz()
