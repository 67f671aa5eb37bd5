import numpy as np
import pytest
from langchain_core.embeddings import Embeddings
from langchain_tests.integration_tests import VectorStoreIntegrationTests

import knndb
from knndb.langchain import KNNDBVectorStore


class TestStandard(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, path):
        with KNNDBVectorStore(path, self.get_embeddings()) as store:
            yield store


class Angles(Embeddings):
    """A text is an angle in degrees."""

    def embed_query(self, text):
        return [np.cos(np.radians(float(text))), np.sin(np.radians(float(text)))]

    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]


TEXTS = ["10", "11", "-30", "60", "180"]


@pytest.fixture
def store(path):
    metadatas = [{"year": 2020 + i, "text": "other", "by": {"name": "ab"[i % 2]}} for i in range(5)]
    with KNNDBVectorStore.from_texts(TEXTS, Angles(), metadatas, ids=TEXTS, path=path) as store:
        yield store


def ids(documents):
    return [document.id for document in documents]


def test_scores_are_distances_and_relevance_runs_from_0_to_1(store):
    distances = [score for _, score in store.similarity_search_with_score("0", 5)]
    relevance = [score for _, score in store.similarity_search_with_relevance_scores("0", 5)]
    assert distances[3:] == pytest.approx([0.5, 2])
    assert relevance[3:] == pytest.approx([0.5, 0])
    retriever = store.as_retriever(search_type="similarity_score_threshold", search_kwargs={"score_threshold": 0.9})
    assert ids(retriever.invoke("0")) == ["10", "11"]


def test_filters_apply_to_the_metadata(store):
    store.create_index("year")
    either = {"$or": [{"year": {"$gte": 2024}}, {"by.name": "b"}], "$not": {"year": 2021}, "text": "other"}
    assert ids(store.similarity_search("0", filter=either)) == ["60", "180"]
    with pytest.raises(ValueError, match=r"\$nor"):
        store.similarity_search("0", filter={"$nor": []})


def test_mmr_passes_over_a_near_copy(store):
    assert ids(store.max_marginal_relevance_search("0", k=2, fetch_k=3)) == ["10", "-30"]
    assert ids(store.max_marginal_relevance_search("0", k=2, lambda_mult=1, filter={"by.name": "b"})) == ["11", "60"]


def test_delete_takes_ids_or_a_filter_and_never_neither(store):
    store.delete(filter={"by.name": "a"})
    store.delete(["11", "absent"])
    with pytest.raises(ValueError, match="either"):
        store.delete()
    assert ids(store.get_by_ids(TEXTS)) == ["60"]


def test_stores_on_one_path_share_it_and_the_last_frees_it(store, path):
    with KNNDBVectorStore(path, Angles()) as second:
        store.close()
        second.add_texts(["1"], ids=["new"])
        with pytest.raises(ValueError, match="contradicts"):
            KNNDBVectorStore(path, Angles(), metric="l2")
    with knndb.open(path) as db:
        assert (db.schema[:2], db["new"].payload) == ((2, "cosine"), {"text": "1", "metadata": {}})


def test_closing_frees_the_lock_while_an_error_is_in_hand(store, path):
    with pytest.raises(ValueError, match="zero vector") as caught, store:
        store.similarity_search_by_vector([0, 0])
    assert len(knndb.open(path)) == 5
    assert isinstance(caught.value, knndb.Error)


def test_a_store_without_texts_is_empty_and_remembers_its_indexes(tmp_path):
    path = tmp_path / "new" / "store"
    with KNNDBVectorStore(path, Angles()) as store, KNNDBVectorStore(path, Angles(), read_only=True) as reader:
        store.create_index("year")
        assert store.add_texts([]) == reader.max_marginal_relevance_search("0") == []
        added = store.add_texts(["5"])
        assert ids(reader.similarity_search("0")) == added
    assert knndb.open(path).indexes() == ["metadata.year"]
