from jaxstock.marks.reading import *  # noqa: F403
