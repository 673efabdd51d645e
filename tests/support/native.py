"""Small native tables for tests, and ways to read and compare them."""

from dataclasses import fields

import numpy as np
import polars as pl
import pytest

import sparsenet

STATIONS = """id,x,y,z,fix,datum,description
007,1000.125,2000.5,849.948,xyz,,pillar
São José,1337.544,-996.249,10.25,xy,z,église
7,1234.567,12345.678,1.5,,,old mark
P4,,,,,,
"""
OBSERVATIONS = """id,type,from,to,backsight,value,sd,unit,set,series,face,instrument_height,length,group,ignore
a1,angle,007,São José,7,40-12-12.35,1.5,,,,,,,old,
a2,direction,007,7,,123.4567,10,gon,01,2,R,,,,true
d1,slope_distance,007,P4,,1244.512,0.012,m,,,,1.55,,,
h1,height_difference,P4,New,,-2.924,,,,,,,1904.475,,
"""
VECTORS = """id,from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz,frame,epoch
v1,007,São José,1234.567,-20.125,3.5,0.0001,0.00002,-0.00001,0.0004,0.00003,0.0009,ITRF2014,2020.5
v2,007,P4,-12345.678,220.25,13.75,0.0001,0.0,0.00001,0.0004,0.00003,0.0009,,2021-01-01
"""
COVARIANCES = "first,second,covariance\na1,a2,0.25\nv1.x,v2.z,0.00001\nd1,v1.y,-0.00002\n"
GEOID = "id,undulation,xi,eta\n007,4.78,-7.168,-4.144\nNew,4.801,,\n"
TABLES = {
    "stations": STATIONS,
    "observations": OBSERVATIONS,
    "vectors": VECTORS,
    "covariances": COVARIANCES,
    "geoid": GEOID,
}


def read_texts(folder, *texts, **options):
    """Read each text, or bytes, as a file: 0.csv, 1.csv and so on."""
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
    return sparsenet.read(*paths, **options)


def refusal(folder, *texts, **options):
    with pytest.raises(sparsenet.InputError) as caught:
        read_texts(folder, *texts, **options)
    return str(caught.value)


def assert_same_network(found, expected, apart_from=()):
    """Equal but for the files and lines that the records came from."""
    for part in ("stations", "observations"):
        for field in fields(getattr(expected, part)):
            if field.name not in ("file", "line", *apart_from):
                one, other = (getattr(getattr(network, part), field.name) for network in (found, expected))
                if isinstance(one, pl.Series):
                    assert one.to_list() == other.to_list(), field.name
                else:
                    np.testing.assert_allclose(one, other, rtol=2e-15, atol=0, err_msg=field.name)
    assert pairs(found) == pytest.approx(pairs(expected), rel=2e-15, abs=0)
    assert found.settings == expected.settings


def pairs(network):
    covariances = network.covariances
    ends = zip(covariances.first.tolist(), covariances.second.tolist(), strict=True)
    return {tuple(sorted(pair)): value for pair, value in zip(ends, covariances.value.tolist(), strict=True)}
