"""The main job, `infer`: from the engine's chains to a result that is judged and can be stored."""
