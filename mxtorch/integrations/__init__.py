"""mxtorch inside other libraries. Each library is an optional extra, and only its own integration imports it."""
