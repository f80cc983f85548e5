"""The SPARQL 1.1 service description of a server."""

from urllib.parse import quote

from pyoxigraph import RdfFormat, parse, serialize

from rps.server.negotiation import negotiate

_FORMATS = {"nt": RdfFormat.N_TRIPLES, "xml": RdfFormat.RDF_XML, "json": RdfFormat.JSON_LD}
_DESCRIPTION = """@prefix sd: <http://www.w3.org/ns/sparql-service-description#> .
@prefix format: <http://www.w3.org/ns/formats/> .

[] a sd:Service ;
  sd:endpoint <{}> ;
  sd:supportedLanguage sd:SPARQL11Query ;
  sd:feature sd:UnionDefaultGraph, sd:BasicFederatedQuery ;
  sd:resultFormat format:SPARQL_Results_JSON, format:SPARQL_Results_XML, format:SPARQL_Results_CSV,
    format:SPARQL_Results_TSV, format:Turtle, format:N-Triples, format:RDF_XML, format:JSON-LD .
"""


def description(url: str, accept: str) -> tuple[bytes, str]:
    """Return the service description and its media type.

    The format is the one that the Accept header prefers, or Turtle if the header allows none.
    """
    turtle = _DESCRIPTION.format(quote(url, safe=":/[]")).encode()
    media, name = negotiate(accept, graph=True) or ("text/turtle", "turtle")
    if name == "turtle":
        return turtle, media
    triples = parse(turtle, RdfFormat.TURTLE, lenient=True)
    return serialize(triples, format=_FORMATS[name]) or b"", media
