"""The book's chapters: what a notebook calls, and how to run one with new parameters."""

from cokrige.chapters.chapter import Chapter, output_folder
from cokrige.chapters.markdown import plain
from cokrige.chapters.run import run_chapter

__all__ = ["Chapter", "output_folder", "plain", "run_chapter"]
