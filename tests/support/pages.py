"""What a live run's dashboard serves, and what a report holds."""

import http.client
import json
import re
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families


def contents_of(report):
    return json.loads(re.search('id="contents">(.*?)</script>', report.read_text())[1])


def fetch(port, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET" if body is None else "POST", path, body, headers)
    reply = connection.getresponse()
    return reply.status, reply.read().decode()


def served(address, path):
    return fetch(urlsplit(address).port, path)[1]


def state_of(address):
    return json.loads(served(address, "/state"))


def metrics_of(run):
    """The first sample of each series that has one, by its name without the prefix."""
    families = text_string_to_metric_families(served(run.dashboard, "/metrics"))
    return {each.name.removeprefix("evenflow_"): each.samples[0].value for each in families if each.samples}
