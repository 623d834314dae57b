"""An alias of `wfst.machines.builders.from_strings`."""

from wfst.machines.builders.from_strings import acceptor as acceptor
from wfst.machines.builders.from_strings import cross as cross
from wfst.machines.builders.from_strings import edit_transducer as edit_transducer
from wfst.machines.builders.from_strings import string_map as string_map
from wfst.machines.builders.from_strings import union as union
