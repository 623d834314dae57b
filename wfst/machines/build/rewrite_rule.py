"""An alias of `wfst.machines.builders.rewrite_rule`."""

from wfst.machines.builders.rewrite_rule import BOS as BOS
from wfst.machines.builders.rewrite_rule import EOS as EOS
from wfst.machines.builders.rewrite_rule import rewrite_rule as rewrite_rule
