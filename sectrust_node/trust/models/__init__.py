"""The registry of models. Each is imported only when a peer uses it."""

from importlib import import_module

from sectrust_node.trust.model import AnyModel
from sectrust_node.trust.options import unknown

MODELS = {
    "sectrust": "sectrust:SecTrust",
    "hardened": "hardened:Hardened",
    "alone": "alone:Alone",
    "beta": "beta:Beta",
    "dynamic": "dynamic:Dynamic",
    "fast-adaptive": "fast_adaptive:FastAdaptive",
    "met": "met:Met",
    "crm": "crm:Crm",
    "peertrust": "peertrust:PeerTrust",
    "fctrust": "fctrust:FcTrust",
    "sftrust": "sftrust:SfTrust",
    "reco-trust": "reco_trust:RecoTrust",
    "user-trust": "user_trust:UserTrust",
    "mas-trust": "mas_trust:MasTrust",
    "eigentrust": "eigentrust:EigenTrust",
}


def find_model(name: str) -> type[AnyModel]:
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    module, _, attribute = MODELS[name].partition(":")
    model: type[AnyModel] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return model
