"""The registry of models. Each is imported only when a peer uses it."""

from importlib import import_module

from sectrust_node.common.errors import unknown
from sectrust_node.trust.model import AnyModel

MODELS = {
    "sectrust": "sectrust:SecTrust",
    "hardened": "hardened.model:Hardened",
    "alone": "alone:Alone",
    "beta": "published.beta:Beta",
    "dynamic": "published.dynamic:Dynamic",
    "fast-adaptive": "published.fast_adaptive:FastAdaptive",
    "met": "published.met:Met",
    "crm": "published.crm:Crm",
    "peertrust": "published.peertrust:PeerTrust",
    "fctrust": "published.fctrust:FcTrust",
    "sftrust": "published.sftrust:SfTrust",
    "reco-trust": "published.reco_trust:RecoTrust",
    "user-trust": "published.user_trust:UserTrust",
    "mas-trust": "published.mas_trust:MasTrust",
    "eigentrust": "published.eigentrust:EigenTrust",
}


def find_model(name: str) -> type[AnyModel]:
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    module, _, attribute = MODELS[name].partition(":")
    model: type[AnyModel] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return model
