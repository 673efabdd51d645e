"""Small Gama documents, and a way to read them from text."""

import numpy as np

from sparsenet.io.formats import read

LOCAL = """<?xml version="1.0" ?>
<gama-local xmlns="http://www.gnu.org/software/gama/gama-local">
<network axes-xy="sw" angles="right-handed">
<description>Příklad &amp; test</description>
<parameters sigma-apr="5" conf-pr="0.9" tol-abs="250" sigma-act="apriori" algorithm="svd"/>
<points-observations distance-stdev="2 3" direction-stdev="10" angle-stdev="14" zenith-angle-stdev="20">
<point id="007" x="100" y="200" z="10" fix="xyz"/>
<point id="B" x="160" y="280" z="12" adj="XYz"/>
<point id="Cé" adj="xyz"/>
<obs from="007" from_dh="1.5">
<direction to="B" val="0" extern="d1"/>
<distance to="B" val="100.002"/>
<direction to="Cé" val="90-00-02.5" stdev="3"/>
<s-distance to="Cé" val="50.01" to_dh="1.2"/>
<z-angle to="Cé" val="99.5" to_dh="1.2"/>
</obs>
<obs from="B">
<angle bs="007" fs="Cé" val="29.5167"/>
<azimuth to="007" val="341.0" stdev="30"/>
<distance to="Cé" val="111.8"/>
<cov-mat dim="3" band="2">100 20 3 400 -5 9</cov-mat>
</obs>
<height-differences>
<dh from="007" to="B" val="2.001" dist="0.25"/>
</height-differences>
<vectors>
<vec from="007" to="B" dx="60" dy="80" dz="2" extern="v"/>
<cov-mat dim="3" band="2">4 1 2 9 3 16</cov-mat>
</vectors>
<coordinates>
<point id="B" x="160" y="280" z="12"/>
<cov-mat dim="3" band="1">25 5 36 6 49</cov-mat>
</coordinates>
</points-observations>
</network>
</gama-local>
"""

G3 = """<?xml version="1.0" ?>
<gnu-gama-data xmlns="http://www.gnu.org/software/gama/gnu-gama-data">
<text>Sample</text>
<g3-model>
<constants><confidence-level>0.9</confidence-level><tol-abs>150</tol-abs><angular-units-gons/>
<reference-variance-apriory/><ellipsoid><id>bessel</id></ellipsoid></constants>
<fixed><n/><e/><u/></fixed>
<point><id>A</id><b>60-00-00</b><l>-0-30-00</l><h>100</h><geoid>45</geoid><db>2</db><dl>6</dl></point>
<free><n/><e/></free>
<point><id>B</id><x>3897173.6</x><y>997293.4</y><z>4933466.7</z><constr><u/></constr></point>
<point><id>C</id><height>55</height><unused><n/><e/></unused></point>
<obs>
<vector><from>A</from><to>B</to><dx>1</dx><dy>2</dy><dz>3</dz><from-dh>1.5</from-dh><to-dh>1.6</to-dh></vector>
<xyz><id>B</id><x>4</x><y>5</y><z>6</z></xyz>
<cov-mat><dim>6</dim><band>1</band><flt>4</flt><flt>1</flt><flt>9</flt><flt>0</flt><flt>16</flt><flt>2</flt>
<flt>25</flt><flt>0</flt><flt>36</flt><flt>0</flt><flt>49</flt></cov-mat>
</obs>
<obs>
<distance><from>A</from><to>B</to><val>10.5</val><stdev>3</stdev></distance>
<hdiff><from>A</from><to>C</to><val>-1</val><variance>4</variance></hdiff>
<height><id>C</id><val>55.1</val><stdev>5</stdev></height>
<zenith><from>A</from><to>B</to><val>100</val></zenith>
<azimuth><from>A</from><to>B</to><val>45-00-00</val></azimuth>
<cov-mat><dim>2</dim><band>1</band><flt>100</flt><flt>5</flt><flt>4</flt></cov-mat>
<angle><from>A</from><left>B</left><right>D</right><val>50</val><stdev>7</stdev><right-dh>2</right-dh></angle>
</obs>
</g3-model>
</gnu-gama-data>
"""


def read_text(folder, *texts):
    paths = [folder / f"net{k}.xml" for k in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
    return read(*paths)


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def covariance(network):
    pairs, matrix = network.covariances, np.diag(network.observations.sd**2)
    matrix[pairs.first, pairs.second] = matrix[pairs.second, pairs.first] = pairs.value
    return matrix
