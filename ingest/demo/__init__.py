"""The demo: a stand-in exchange on loopback, a clock that is moved by hand, and the tour itself."""
