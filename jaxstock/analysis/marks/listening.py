from jaxstock.marks.handlers import *  # noqa: F403
