"""The wave vectors that averages run over: a rule for the Brillouin zone, or a finite box."""
