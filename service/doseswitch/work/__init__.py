"""How a computation is cut up, cached, paused and set up. Nothing here is statistical."""
