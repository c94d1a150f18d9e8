from shm_agent.ingest.vocabulary.words import words_of

__all__ = ["words_of"]
