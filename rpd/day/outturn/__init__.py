"""The morning after: the sent set points, held on the load and generation that came."""
