"""lavaan's syntax and defaults, as of its version 0.6-14, with blavaan's `prior()`."""
