"""How large a scenario may be. Each limit is well above a real city's day."""

#: One file's size after unzipping, with the files that it includes.
MAX_FILE_BYTES = 4 * 1024**3
#: One tag, comment or run of text. The parser holds each whole.
MAX_TAG_BYTES = 32 * 1024**2
#: All that a file's XML entities stand for, counted at each use.
MAX_ENTITY_BYTES = 16 * 1024**2
MAX_INCLUDES = 10_000
#: How deep includes may nest, and how deep elements may.
MAX_INCLUDE_DEPTH = 20
MAX_ELEMENT_DEPTH = 100
#: Lanes, with those inside junctions.
MAX_LANES = 2_000_000
#: Simulated seconds.
MAX_HORIZON = 7 * 86_400
#: With no `end`, a run stops this many seconds after the last departure even if vehicles are left.
DRAIN_SECONDS = 2 * 3600
