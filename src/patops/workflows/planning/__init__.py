"""From a recording and its settings to a `Plan`."""
