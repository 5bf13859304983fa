"""Carrying over to one model what another has saved."""

from sectrust_node.trust.model import AnyModel
from sectrust_node.trust.snapshot import Tables
from sectrust_node.trust.values import trusted_report

MAX_REPLAYED = 10  # outcomes of one partner: by default, both main models weigh no more in full


def convert(old: Tables, model: AnyModel) -> Tables:
    """Teach an empty model each partner's satisfaction and each report, and return its tables.

    Single outcomes are not saved, so a partner seems to have been steady. The reports come
    last, so that no issuer gains credit for predicting an outcome that was already known.
    """
    for subject, was in sorted(old.partners.items(), key=lambda item: item[1].last_deal):
        for _ in range(min(was.count, MAX_REPLAYED)):
            model.learn(subject, was.satisfaction, 1.0, was.last_deal)
        model.partners[subject].count = was.count
    for issuer, heard in old.store.reports.items():
        report = trusted_report(issuer, dict(heard.opinions), {})
        model.on_report(report, heard.heard_at)
        model.store.put(report, heard.heard_at)
    model.withheld = old.withheld
    return Tables.of(model)
