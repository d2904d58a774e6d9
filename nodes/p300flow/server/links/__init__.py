"""The wire, the sending and receiving ends of a link, sockets and keys."""
