"""The registry of models. Each is imported only when a peer uses it."""

from functools import lru_cache
from importlib import import_module

from sectrust_node.common.options import split_spec
from sectrust_node.common.plugins import load_class
from sectrust_node.trust.model import AnyModel
from sectrust_node.trust.models.custom import TrustModel, adapt

MODELS = {
    "sectrust": "sectrust:SecTrust",
    "hardened": "hardened.model:Hardened",
    "alone": "alone:Alone",
    "beta": "published.beta:Beta",
    "dynamic": "published.dynamic:Dynamic",
    "fast-adaptive": "published.fast_adaptive:FastAdaptive",
    "met": "published.met:Met",
    "brs": "published.brs:Brs",
    "travos": "published.travos:Travos",
    "personalized": "published.personalized:Personalized",
    "iclub": "published.iclub:Iclub",
    "referral": "published.referral:Referral",
    "crm": "published.crm:Crm",
    "fire": "published.fire:Fire",
    "sporas": "published.sporas:Sporas",
    "peertrust": "published.peertrust:PeerTrust",
    "fctrust": "published.fctrust:FcTrust",
    "sftrust": "published.sftrust:SfTrust",
    "reco-trust": "published.reco_trust:RecoTrust",
    "user-trust": "published.user_trust:UserTrust",
    "mas-trust": "published.mas_trust:MasTrust",
    "bayesian": "published.bayesian:Bayesian",
    "eigentrust": "published.eigentrust:EigenTrust",
}


@lru_cache(maxsize=64)  # a simulation asks once for each peer, and making a class is slow
def find_model(spec: str) -> type[AnyModel]:
    """Return a shipped model or a user's `module:Class`, or raise InputError.

    Any `:key=value,…` after the name replaces the defaults of those parameters.
    """
    name, values = split_spec(str(spec))
    if values:
        base = find_model(name)
        parameters = base.parameters.extended(base.parameters, vars(base.parameters.parse(values)))
        return type(base.__name__, (base,), {"parameters": parameters})
    if name not in MODELS:
        return adapt(name, load_class(name, TrustModel, "model", MODELS))
    module, _, attribute = MODELS[name].partition(":")
    model: type[AnyModel] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return model
