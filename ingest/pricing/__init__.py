"""Computing, checking, recording and comparing prices, and operators' actions on them."""
