"""The names that columns and attributes go by, in every format.

Names are compared in lower case, without punctuation and without a unit.
"""

import re
import unicodedata
from typing import Literal, NamedTuple

Kind = Literal["text", "number", "rate"]


class Term(NamedTuple):
    kind: Kind
    synonyms: str = ""
    """Names that mean nothing else. They count if the term's own name is absent, and two are an error."""
    likely: str = ""
    """Names that count, in this order, if there is no synonym and the cells are of the right kind."""


MISSING = frozenset({"", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "(null)", "None", "<NA>"})
"""What tools write in a cell that has no value."""
UNLIMITED = ("inf", "infinity", "infinite", "unlimited", "\N{INFINITY}")
_PERIODS = "period periodname periodid timeperiod timeofday tod scenario scenarioname scenarioid season"

TERMS = {
    "source": Term(
        "text",
        "src from origin tail fromnode sourcenode srcnode initnode node1 nodea anode aend u",
        "fromnodeid sourcenodeid sourceid srcid fromid startnode originnode originid nodeobjectname"
        " localnode localrouter localdevice fromrouter sourcerouter srcrouter routera devicea sitea asite"
        " router1 end1 endpointa ingress tailnode inode ozoneid ozone origtaz otaz originzone originzoneid"
        " origzone fromzone fromzoneid fromtaz orig a i o",
    ),
    "target": Term(
        "text",
        "dst dest destination to sink head tonode targetnode dstnode termnode node2 nodeb bnode zend v",
        "tonodeid targetnodeid targetid dstid toid endnode destnode destinationnode destinationid destid"
        " remotenodeobjectname remotenode remoterouter remotedevice torouter targetrouter dstrouter routerb"
        " routerz deviceb devicez siteb sitez zsite nodez znode bend router2 end2 endpointb egress headnode"
        " jnode dzoneid dzone desttaz dtaz destinationzone destinationzoneid destzone tozone tozoneid totaz"
        " b j d z",
    ),
    "capacity": Term(
        "rate",
        "cap bw bandwidth linkspeed linkcapacity",
        "linkspeedraw linkbandwidth maxbandwidth maxbw maxcapacity totalcapacity ifspeed portspeed linerate"
        " datarate bitrate speed rate",
    ),
    "demand": Term(
        "rate",
        "traffic volume amount trips flow rate bw bandwidth",
        "demandvalue trafficdemand demands total value vol count vehicles load",
    ),
    "capacity_unit": Term(
        "text", likely="capacityunits bandwidthunit bwunit speedunit linkspeedunits unit units"
    ),
    "demand_unit": Term("text", likely="demandunits trafficunit rateunit unit units"),
    "id": Term("text", "linkid edgeid requestid"),
    "circuit": Term("text", likely="circuitid cktid cableid"),
    "weight": Term(
        "number",
        "metric igpweight igpmetric igpcost",
        "ospfcost ospfmetric ospfweight isismetric isiscost linkweight linkmetric adminweight routingmetric"
        " routingcost linkcost cost",
    ),
    "delay": Term("number", likely="linkdelay propagationdelay propdelay latency"),
    "max_delay": Term("number", likely="delaylimit maxlatency latencylimit delaybound delaybudget"),
    "waypoints": Term("text", likely="waypoint via segments segmentlist"),
    "preload": Term("rate", likely="preloads backgroundtraffic backgroundload backgroundflow baseload"),
    "status": Term("text", likely="linkstatus operstatus ifoperstatus operstate linkstate state"),
    "enabled": Term("text", likely="adminstatus ifadminstatus adminstate active isactive inservice up"),
    "disabled": Term("text", likely="shutdown failed closed down"),
    "direction": Term("text", likely="dir"),
    "directed": Term("text", likely="oneway isdirected isoneway"),
    "two_way": Term("text", likely="bidirectional bothways undirected"),
    "modes": Term("text", likely="alloweduses allowedmodes uses mode"),
    "link_label": Term("text"),
    "free_flow_time": Term(
        "number",
        "fft fftt t0",
        "vdffftt1 vdffftt fftime freetime freeflowtraveltime freeflow traveltime linktime time minutes",
    ),
    "b": Term("number", likely="vdfalpha1 vdfalpha bpralpha bprb alpha"),
    "power": Term("number", likely="vdfbeta1 vdfbeta bprbeta bprpower beta exponent"),
    "length": Term("number", likely="linklength distance dist len"),
    "toll": Term("number", likely="vdftoll1 vdftoll"),
    "free_speed": Term("number", likely="freeflowspeed ffspeed speedlimit maxspeed speed"),
    "lanes": Term("number", likely="numlanes nlanes"),
    "whole_capacity": Term("number", likely="vdfcap1 vdfcap"),
    "tau": Term("number", likely="vdftau"),
    "latency_function": Term("text", likely="delayfunction vdf vdftype"),
    "coefficients": Term("text"),
    "time": Term("text", likely=f"timestamp datetime timestep step {_PERIODS} interval slot epoch hour ts t"),
    "period": Term("text", likely=f"{_PERIODS} year date timestamp hour"),
    "date": Term("text", likely="day"),
    "class": Term("text", likely="vehicleclass userclass vehicletype"),
    "pce": Term("number", likely="pcu"),
    "value_of_time": Term("number", likely="vot"),
    "uses": Term("text", likely="use mode modes"),
    "demands": Term("text", likely="demand trips file matrix"),
    "priority": Term("number", likely="prio"),
    "node": Term("text", likely="nodeid id n nodeno nodenumber nodename router hostname site name label"),
    "x": Term("number", likely="longitude lon long lng xcoord xcoordinate coordx posx easting"),
    "y": Term("number", likely="latitude lat ycoord ycoordinate coordy posy northing"),
    "zone": Term("text", likely="zoneid taz tazid"),
    "is_centroid": Term("text", likely="centroid iszone"),
    "node_type": Term("text", likely="type"),
    "via": Term("text", likely="vianode vianodeid nodeid node at junction"),
    "from_link": Term("text", likely="iblinkid fromlinkid inlink"),
    "to_link": Term("text", likely="oblinkid tolinkid outlink"),
    "penalty": Term("number", likely="turnpenalty turndelay delay time cost"),
    "banned": Term("text", likely="ban prohibited forbidden"),
    "geometry": Term("text", likely="wkt geom thegeom shape"),
    "geometry_id": Term("text"),
    "group": Term("text", "srlg srlgs riskgroup riskgroups"),
    "module_cost": Term("number", likely="upgradecost costpermodule"),
    "count": Term(
        "rate", "counts", "counter volume observed measured flow traffic load rate value obsvolume"
    ),
    "count_unit": Term("text", likely="rateunit unit units"),
    "sent": Term("rate", likely="out outgoing ingress production productions origins"),
    "received": Term("rate", likely="in incoming egress attraction attractions destinations"),
    "router": Term("text", likely="node hostname device name source"),
    "loopback": Term("text", likely="loopbackaddress loopbackip lo0 lo routerid address ip"),
    "sid": Term("number", likely="nodesid prefixsid sidindex sidlabel index label"),
    "srgb": Term("number", likely="srgblower srgbbase srgbstart"),
    "msd": Term("number", likely="maxsiddepth maximumsiddepth siddepth nodemsd"),
    "neighbor": Term("text", likely="neighbour peer target remoterouter to"),
    "interface": Term("text", likely="ifname interfacename intf localinterface port"),
    **dict.fromkeys(("nodes", "links", "link", "machines", "use_group"), Term("text")),
    **dict.fromkeys(
        ("benefit", "start", "end", "split", "tick", "toll_factor", "distance_factor"), Term("number")
    ),
}

_DECORATIVE = re.compile(
    r"|unnamed\d*|index|row|rowid|key|no|(ogc)?fid|objectid|uuid|guid|osm\w*|ref|(null)?"
    r"|(\w*(name|label|note|comment|description|remark|type|colou?r|geometry|geometryid|url))s?"
    r"|desc|geom|wkt|thegeom|shape|graphics|style|penwidth|font\w*|tooltip|title|pos|reversed"
    r"|(src|dst|source|target|local|remote|from|to|[abz])?(port|interface|intf|ifindex|ip|mac)(address)?"
    r"|country|city|region|address|geocode\w*|ecmp(fwd|bwd)|linkspeed(units)?"
)
_SIDES = ("ab", "ba")
_BRACKETED = re.compile(
    r"(.*?)(?:\s*[(\[](.*)[)\]]|[ _](?:in[ _])?([kmgt]?(?:bps|bits?(?:/s)?|b/s)))", re.IGNORECASE
)
_SUFFIXED = re.compile(
    r"(.+?)(?:([kmgt]bps|[kmgt]bits?)|[ _](?:in[ _])?([kmgt]b|k?m|mi|miles|met(?:er|re)s|ft|feet|min|mins"
    r"|minutes|[mu]?s|sec|seconds|h|hours|kph|km/?h|mph|vph))",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    name: str
    unit: str
    """The unit as it is written, or "" if the heading states none."""


def term_of(name: str) -> Term:
    """Return a name's term. A column that only one objective asks for needs no entry, and is a number."""
    return TERMS.get(name, Term("number"))


def bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def parse_heading(heading: str, loosely: bool = False) -> Heading:
    """Split a heading into a name and a unit. Loosely, the unit may be as short as that of "length_m"."""
    text = unicodedata.normalize("NFKC", heading.strip()[:200])
    found = _BRACKETED.fullmatch(text) or (_SUFFIXED.fullmatch(text) if loosely else None)
    return (
        Heading(bare(heading), "") if found is None else Heading(bare(found[1]), found[2] or found[3] or "")
    )


def side_of(heading: str, name: str) -> str | None:
    """Return "ab" or "ba" if the heading is the bare name for that direction, "" if for both, or None."""
    if heading == name:
        return ""
    return next((side for side in _SIDES if heading in (name + side, side + name)), None)


def spellings(name: str) -> list[str]:
    """Return all the names of a term."""
    term = term_of(name)
    return [bare(name), *term.synonyms.split(), *term.likely.split()]


def is_decorative(heading: str) -> bool:
    """Whether a column plainly has no bearing on any routing. A vehicle's type has."""
    name = bare(heading)[:100]
    return bool(_DECORATIVE.fullmatch(name)) and not re.match("veh|class|mode|agent|user|demand|vdf", name)
