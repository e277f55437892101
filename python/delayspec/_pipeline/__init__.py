"""The main job: plan, read blocks, sum them, finish the averages, assemble the result."""
