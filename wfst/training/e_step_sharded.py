"""Re-exports `expected_counts`, which is defined in `em`."""

from wfst.training.em import expected_counts as expected_counts
