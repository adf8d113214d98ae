import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fraudloop.config import Features
from fraudloop.core.hashing import KeyedHash
from fraudloop.features import FeatureSpec, OrderEncoder
from tests.events import a_payment, table

PARIS_TO_LONDON = {
    "billing_latitude": 48.8566,
    "billing_longitude": 2.3522,
    "ip_latitude": 51.5074,
    "ip_longitude": -0.1278,
}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"email": "Ab12+x@Mailinator.com"}, {"email_is_disposable": 1, "email_is_tagged": 1, "email_digits": 1 / 3}),
        ({"email": "n/a"}, {"email_is_disposable": math.nan}),
        ({"phone": "07400 123456", "billing_country": "GB"}, {"phone_is_mobile": 1, "phone_is_foreign": 0}),
        (
            {"phone": "+44 56 1234 5678", "billing_country": "United States"},
            {"phone_is_voip": 1, "phone_is_foreign": 1},
        ),
        ({"phone": "+1 212 055 0100"}, {"phone_is_valid": 0, "phone_is_foreign": math.nan}),
        ({"billing_country": "DEU", "ip_country": "de"}, {"billing_country_is_not_ip_country": 0}),
        (
            {"billing_postcode": "N1 9GU", "shipping_postcode": "n19gu"},
            {"billing_postcode_is_not_shipping_postcode": 0},
        ),
        (PARIS_TO_LONDON, {"km_billing_to_ip": 343.5}),
        ({"is_proxy": True}, {"is_proxy": 1, "weekday": 0, "amount": 100}),
    ],
)
def test_what_an_order_form_says(fields, expected):
    encoder = OrderEncoder(FeatureSpec.of(Features(), fields), KeyedHash("test"))
    orders = table([a_payment(**fields)])

    many = encoder.many(orders).select(list(encoder.spec.own_words))
    assert many.select(list(expected)).row(0, named=True) == pytest.approx(expected, rel=1e-3, nan_ok=True)
    np.testing.assert_array_equal(many.to_numpy()[0], np.float32(encoder.one(orders.row(0, named=True))[1]))


PIECES = [*"@@.+ \t\naEzß0179-:", "mailinator.com", "N/A", "0.0.0.0", "127.0.0.", "10.2.3.4", "4242 4242 4242 4242"]
TEXTS = st.none() | st.lists(st.sampled_from(PIECES), max_size=5).map("".join)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(TEXTS, min_size=1, max_size=40))
def test_a_column_is_hashed_and_read_as_each_of_its_values_alone(texts):
    columns = ("email", "ip", "phone", "card_id", "shipping_address")
    encoder = OrderEncoder(FeatureSpec.of(Features(entities=columns), columns), KeyedHash("test"))
    orders = table([a_payment()] * len(texts)).with_columns(pl.Series(name, texts, pl.String) for name in columns)

    for row, order in zip(encoder.many(orders).iter_rows(named=True), orders.iter_rows(named=True), strict=True):
        encoded, own = encoder.one(order)
        assert {key: row[f"key.{key}"] for key in encoder.spec.keys} == encoded.keys
        np.testing.assert_array_equal([row[name] for name in encoder.spec.own_words], np.float32(own))


def test_absent_columns_give_no_features():
    spec = FeatureSpec.of(Features(entities=("card_id",), numeric=("basket",)), {"amount"})

    assert spec.names == ("amount", "cents", "hour", "weekday")


def test_a_column_may_be_called_category():
    spec = FeatureSpec.of(Features(categorical=("category",)), {"category"})

    assert spec.describe(spec.names.index("category.category"), 3) == "its category"
    assert spec.describe(spec.names.index("category.orders_30d"), 3).endswith("in the last 30 days: 3")
