"""Text as editors save it."""


def decode(content: bytes, errors: str = "strict") -> str:
    """UTF-16 if a byte-order mark says so, and otherwise UTF-8 with or without one."""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors)
