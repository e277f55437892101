"""The main job: all stages in order, cut into tasks."""
