"""The one rule for splitting text into words.

Words are separated by spaces, tabs and line endings, and by nothing else. Unlike `str.split`, it
leaves U+00A0 and U+3000 alone: treebanks and language models have tokens that hold them.
"""

WORD_SEPARATORS = " \t\r\n"


def split_words(text: str) -> list[str]:
    """Return the words of `text`. `string_array.split_lines_into_words` does this in bulk."""
    for separator in WORD_SEPARATORS[1:]:
        if separator in text:
            text = text.replace(separator, " ")
    words = text.split(" ")
    return [word for word in words if word] if "" in words else words
