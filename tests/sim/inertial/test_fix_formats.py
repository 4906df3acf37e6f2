"""The same fixes as NMEA, as plain tables and as other programs export them."""

from datetime import datetime, timedelta
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navbench.sim import InputError
from navbench.sim.earth import ecef_from_geodetic
from navbench.sim.inertial.formats.fix_files import read_fixes
from navbench.sim.inertial.formats.fixes import FixFormat
from navbench.verification import inspect
from support.inertial import POS_HEADER, START_GPS_S

LAT, LON, HEIGHT, TOW, UNIX = -33.5, -70.25, 120.0, 241200, START_GPS_S + 315964800 - 18
XYZ = ",".join(f"{x:.4f}" for x in ecef_from_geodetic(*np.radians([LAT, LON]), HEIGHT))


@pytest.fixture
def read(tmp_path):
    def written(lines, **stated):
        (path := tmp_path / "fixes.txt").write_text("\n".join([*lines, ""]))
        return read_fixes(path, FixFormat(**stated))

    return written


def check_place(fixes, start_s=START_GPS_S):
    assert fixes.times_s - start_s == pytest.approx([0, 1, 2], abs=1e-5)
    assert np.allclose(fixes.geodetic * [6.4e6, 6.4e6, 1], [*np.radians([LAT, LON]) * 6.4e6, HEIGHT], 0, 1e-3)


def sigmas(fixes):
    return np.sqrt(fixes.covariance[0].diagonal())


@pytest.mark.parametrize(
    ("header", "row", "stated"),
    [
        ("gps_week,gps_tow_s,latitude_deg,longitude_deg,height_m", lambda k: f"2374,{TOW + k},{LAT},{LON},120", {}),
        ("UTC;Lon;Lat;Alt (ft)", lambda k: f"2025-07-08 18:59:{42 + k};-70,25;-33,5;393,7008", {}),
        ("gps_time_s,x_m,y_m,z_m", lambda k: f"{START_GPS_S + k},{XYZ}", {}),
        ("unix_time_ms,lat,lon,altitude_msl_m,height_m", lambda k: f"{(UNIX + k) * 1e3:.0f},{LAT},{LON},90,120", {}),
        (
            "tow_s,lat_rad,lon_rad,h",
            lambda k: f"{TOW + k},{np.radians(LAT)},{np.radians(LON)},120",
            {"fix_date": "2025-07-08"},
        ),
        (
            "",
            lambda k: f"120 {LON} {LAT} 7 2374 {TOW + k}",
            {"fix_columns": "height,lon,lat,-,week,time", "fix_time_unit": "s"},
        ),
    ],
)
def test_tables_give_the_same_fixes(read, header, row, stated):
    fixes = read([header, *map(row, range(3))], fix_sigma_m=1.5, **stated)
    check_place(fixes)
    assert sigmas(fixes)[:3] == pytest.approx([1.5, 1.5, 3]) and np.isnan(fixes.velocity_m_per_s).all()
    assert not fixes.warnings


def test_a_table_with_velocities_sigmas_qualities_and_rows_without_a_fix(read):
    rows = [f"{START_GPS_S + k},{LAT},{LON},120,1,2,3,0.4,0.5,0.6,{q}" for k, q in enumerate((4, 5, 1, 0))]
    rows = [f"{START_GPS_S - 1},,,,,,,,,,1", *rows[:2], *rows[1:]]
    fixes = read(["gps_time,lat,lon,height,vn,ve,vu,sdn,sde,sdu,fix_quality", *rows])
    check_place(fixes)
    assert fixes.velocity_m_per_s[0].tolist() == [1, 2, -3] and fixes.quality.tolist() == [1, 2, 5]
    assert sigmas(fixes) == pytest.approx([0.4, 0.5, 0.6, 0.2, 0.2, 0.4])
    assert "2 rows with no fix" in fixes.warnings[0] and "0.2 m/s is assumed" in fixes.warnings[-1]


def test_kf_gins_is_told_from_its_imu_file(read, tmp_path):
    fixes = read([f"{TOW + k}.000 {LAT} {LON} 120 0.01 0.02 0.03" for k in range(3)])
    check_place(fixes, TOW)
    assert sigmas(fixes)[:3] == pytest.approx([0.01, 0.02, 0.03]) and "KF-GINS" in fixes.warnings[0]
    assert inspect(tmp_path / "fixes.txt")["start"] == TOW
    with pytest.raises(InputError, match="fix_columns=time,lat,lon,height"):
        read([f"{TOW + k / 100} {1e-5 * k} {2e-5 * k} 0.0001 0.001 0.002 0.098" for k in range(1, 30)])


def test_px4_and_ros_exports(read):
    header = "timestamp,time_utc_usec,lat,lon,alt,alt_ellipsoid,s_variance_m_s,eph,epv,vel_n_m_s,vel_e_m_s,vel_d_m_s"
    fixes = read([header, *(f"{5 + k}000000,0,-335000000,-702500000,9,120000,0.3,1,2,4,5,6" for k in range(3))])
    check_place(fixes, 5)
    assert fixes.velocity_m_per_s[0].tolist() == [4, 5, 6] and sigmas(fixes)[:5] == pytest.approx([1, 1, 2, 0.3, 0.3])
    names = ("header.stamp", "status.status", "latitude", "longitude", "altitude")
    names += tuple(f"position_covariance{k}" for k in (0, 4, 8))
    rows = [
        f"{UNIX + k + 0.3:.9f},{UNIX + k:.9f}".replace(".", "") + f",{k},{LAT},{LON},120,4,9,16" for k in range(-1, 3)
    ]
    fixes = read(["%time," + ",".join(f"field.{name}" for name in names), *rows])
    check_place(fixes)
    assert sigmas(fixes)[:3] == pytest.approx([3, 2, 4])


def sentence(body):
    return f"${body}*{reduce(int.__xor__, body.encode()):02X}"


def nmea(start=datetime(2025, 7, 8, 18, 59, 42), kinds=("RMC", "GGA", "GST")):
    place, lines = "3330.0000000,S,07015.0000000,W", []
    for time in (start + timedelta(seconds=k) for k in range(3)):
        bodies = {
            "RMC": f"A,{place},19.438,120.00,{time:%d%m%y},,,R",
            "GGA": f"{place},4,09,1.0,90.000,M,30.000,M,0.0,0000",
            "GST": "1.0,0.5,0.4,10.0,0.11,0.12,0.13",
            "ZDA": f"{time:%d,%m,%Y},00,00",
        }
        lines += [sentence(f"GN{kind},{time:%H%M%S}.00,{bodies[kind]}") for kind in kinds]
    return lines


def test_nmea_has_gps_time_ellipsoidal_heights_velocities_and_sigmas(read):
    fixes = read([f"NMEA,{line},1751" for line in nmea()])
    check_place(fixes)
    assert fixes.velocity_m_per_s[0, :2] == pytest.approx([-5, 8.660], abs=1e-3)
    assert sigmas(fixes)[:3] == pytest.approx([0.11, 0.12, 0.13]) and sigmas(fixes)[5] >= 10
    assert fixes.quality.tolist() == [1, 1, 1]
    check_place(read([line[:-3] for line in nmea()]))


@pytest.mark.parametrize(("kinds", "stated"), [(("GGA", "ZDA"), {}), (("GGA",), {"fix_date": "2025-07-08"})])
def test_nmea_runs_through_midnight(read, kinds, stated):
    lines = nmea(datetime(2025, 7, 8, 23, 59, 59), kinds)
    check_place(read([line for k, line in enumerate(lines) if k != 1 or stated], **stated), START_GPS_S + 5 * 3600 + 17)


def test_nmea_names_what_is_damaged_or_missing(read):
    lines = nmea()
    lines[4], lines[7] = lines[4].replace("3330", "3339"), lines[7][:40]
    fixes = read(lines)
    assert len(fixes.times_s) == 1 and "2 damaged sentences, the first on line 5" in fixes.warnings[0]
    with pytest.raises(InputError, match=r"no RMC or ZDA.*fix_date"):
        read(nmea(kinds=("GGA",)))
    with pytest.raises(InputError, match="no GGA"):
        read(nmea(kinds=("RMC",)))


def test_rtklib_in_minutes_and_seconds_as_it_really_writes_them(read):
    tail = "1 9 0.03 0.02 0.05 0.01 0.00 -0.02 0.00 0.0"
    header = POS_HEADER.replace("(deg)", "(d'\")").replace("sdun", "sdue")
    fixes = read([header, *(f"2374 {TOW + k}.000 -33 30 00.00000 -70 15 00.00000 120.0 {tail}" for k in range(3))])
    check_place(fixes)
    assert fixes.covariance[0, 0, 2] == pytest.approx(4e-4)
    header = (
        "%  GPST e-baseline(m) n-baseline(m) u-baseline(m) Q ns sde(m) sdn(m) sdu(m) sden(m) sdnu(m) sdue(m) age ratio"
    )
    base = "% ref pos   : -33 30 00.00000  -70 15 00.00000   110.0000"
    check_place(read([base, header, *(f"2374 {TOW + k}.000 0.0 0.0 10.0 {tail}" for k in range(3))]))


def test_a_sigma_of_zero_is_assumed_by_quality_unless_it_is_stated(read):
    lines = [POS_HEADER, *(f"2374 {TOW + k}.000 {LAT} {LON} 120.0 {q} 9 0 0 0 0 0 0 0 0" for k, q in enumerate((1, 5)))]
    fixes = read(lines)
    assert np.sqrt(fixes.covariance[:, 0, 0]) == pytest.approx([0.03, 3]) and "fix_sigma_m" in fixes.warnings[0]
    assert np.sqrt(read(lines, fix_sigma_m=0.4).covariance[:, 0, 0]) == pytest.approx(0.4)


TABLE = [
    "gps_week,tow,lat,lon,height,vn,ve,vd,sdn,sde,sdu,Q",
    *(f"2374,{k},{LAT},{LON},120,1,2,3,1,1,2,5" for k in range(9)),
]


@pytest.mark.parametrize("lines", [nmea(), [line[:-3] for line in nmea()], TABLE], ids=["NMEA", "bare NMEA", "table"])
@given(place=st.integers(0, 550), length=st.integers(0, 30), damage=st.binary(max_size=4) | st.just(b"e300"))
def test_damaged_files_are_read_or_refused(tmp_path_factory, lines, place, length, damage):
    path, content = tmp_path_factory.getbasetemp() / "damaged.txt", "\n".join(lines).encode()
    path.write_bytes(content[:place] + damage + content[place + length :])
    try:
        fixes = read_fixes(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert (np.diff(fixes.times_s) > 0).all() and np.isfinite(fixes.covariance).all()
