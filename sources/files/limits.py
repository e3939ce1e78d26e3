"""How large a file may be. The limit on a number's digits is `fixings.exact.MAX_DIGITS`."""

MIB = 2**20

MAX_FILE_BYTES = 1024 * MIB  # also of the file in an archive
MAX_LINE_CHARS = 65_536  # of delimited text
MAX_TITLE_ROWS = 200  # the header is looked for in this many rows

# JSON, XML, HTML, workbooks and a zip's list of members are loaded whole.
MAX_LOADED_BYTES = 32 * MIB
MAX_UNPACKED_BYTES = 64 * MIB  # of an xlsx
MAX_CELLS = 3_000_000
MAX_TAGS = 500_000  # of XML and HTML, closing tags included
MAX_WORDS = 500_000  # of HTML, markup included
MAX_DEPTH = 200

MAX_TICKS_AT_ONCE = 10_000  # values that bear one time; a tick's key has four digits
MAX_STRETCHES = 1_000_000  # of trading status, once they are split at midnight

SPOOL_BYTES = 8 * MIB  # rows that are set aside go to a temporary file beyond this
