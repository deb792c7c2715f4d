package position

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFilesAsLoggersWriteThem(t *testing.T) {
	const (
		day   = "1970-01-01 "
		west  = day + "00:00:00 38.27000 -0.69463"
		clock = day + "09:00:59 1.00000 2.00000|" + day + "09:01:00 1.00000 2.00000"
		fast  = day + "00:00:00 1.00000 2.00000 54m 13.889m/s"
	)
	for text, want := range map[string]string{
		"INDEX,DATE,TIME,LATITUDE,N/S,LONGITUDE,E/W\n1,2023/08/28,09:00:00,38.27,N,0.694630,W": "2023-08-28 09:00:00 38.27000 -0.69463",
		"lat_ref,lon_ref,lat,lon\nnorth,west,38.27,0.69463":                                    west,
		"lat,N/S,lon,E/W\n3.827E+01,N,6.9463E-01,W":                                            west,
		"lat,N/S,lon,E/W\nx,N,1,W":                                                             `"x" is not a number`,
		"time,lat,lon\n,-,-\n0,38.27,-0.69463":                                                 west,
		"lat,a,lon,b\n38.27,N,-0.69463,W":                                                      west,
		"LATITUDE N/S,LONGITUDE E/W\n38.27N,0.69463W":                                          west,
		"lat,lat_ns,lon,lon_ew\n38.27,N,0.69463,W":                                             west,
		"lat,lon,a,b\n38.27,0.69463,N,W":                                                       west,
		"a,lat,b,lon\nN,38.27,W,0.69463":                                                       west,
		"lat,dir,lon,dir\n38.27,N,0.69463,W":                                                   west,
		"hemisphere,lat,lon\nW,38.27,0.69463":                                                  west,
		"lat,N/S,lon,E/O\n38.27,Norte,0.69463,Oeste":                                           west,
		"lat,N/S,lon,E/O\n38.27,N,0.69463,O":                                                   "write either a sign, or E or W",
		"lat,lon,direction\n38.27,0.69463,W":                                                   "38.27000 0.69463",
		"Latitude (°N),Longitude (°W)\n38.27,0.69463":                                          west,
		"lat,lon\ndegrees_north,degrees_west\n38.27,-0.69463":                                  west,
		"lat,lon\n°S,°E\n38.27,1":                                                              "-38.27000 1.00000",
		"lat,N/S,lon,E/W\n3816.2000,N,00041.6778,W":                                            west,
		"lat,lon\n38 16 12 North,0:41:40.668 w":                                                west,
		"lat,lon\n３８．２７,－０．６９４６３":                                                              west,
		"lat,NS,lon,EW\n-38.27,N,1,E":                                                          "write either a sign",

		"time,latitude,longitude,height,speed\ns,deg,deg,m,km/h\n0,1,2,54,50": fast,
		"time,lat,lon,alt,speed\n\n[ms],,,[cm],[km/h]\n0,1,2,5400,50":         fast,
		"time,latitude,longitude,height,speed\n0 s,1 deg,2°,54 M,50 km/h":     fast,
		"lat,lon,alt,speed (mph)\n1,2,54m,50kph":                              fast,
		"lat,lon,speed\ndeg,deg,furlongs\n1,2,3":                              `line 2: speed: "furlongs" has an unknown unit`,
		"lat,lon,speed\n1,2,3 ft":                                             `line 2: speed: "3 ft" has an unknown unit`,

		"time,lat,lon\n090059,1,2\n090100,1,2":                    clock,
		"time_hhmmss,lat,lon\n90059,1,2\n90100,1,2":               clock,
		"date,time,lat,lon\n230828,090059,1,2\n230828,090100,1,2": clock,
		"time,lat,lon\n120059,1,2\n120100,1,2":                    `line 3: time: "120100": this could be HHMMSS`,
		"time_s,lat,lon\n10059,1,2\n10100,1,2":                    day + "02:48:20",
		"time,lat,lon\n10059,1,2\n10060,1,2\n10100,1,2":           day + "02:48:20",

		"%time,field.header.seq,field.latitude,field.longitude,field.altitude\n1693213200000000000,1,1,2,54.0\n1693213201000000000,2,1,2,54.1": "09:00:00 1.00000 2.00000 54m|2023-08-28 09:00:01",
		"__time,/fix/latitude,/fix/longitude\n0,38.27,-0.69463":                                                                                west,

		"header.stamp.sec,header.stamp.nanosec,status.status,latitude,longitude\n1693213200,50000000,0,1,2": "2023-08-28 09:00:00.05 1.00000",
		"time_usec,lat,lon\n0,1,2\n500000,1,2":           "00:00:00.5 ",
		"Time (CET),lat,lon\n09:00:59,1,2\n09:01:00,1,2": clock,

		"status,lat,lon\nV,1,2": "no fix with a position",
		"field.status.status,field.latitude,field.longitude\n-1,1,2": "no fix with a position",
		"lat,lon,fix_quality\n1,2,0":                                 "no fix with a position",
		"lat,lon,valid\n1,2,FALSE":                                   "no fix with a position",
		"lat,lon,valid\n38.27,-0.69463,TRUE":                         west,

		"name,time,lat,lon\nvan,0,1,2\nbus,0,1.05,2\nvan,1,1,2.0001\nbus,1,1.05,2.0001":              "name: the file holds 2 vehicles (van, bus)",
		"time,lat,lon,who\n0,1,2,a\n1,1.05,2,b\n2,1,2.1,c\n3,1,2,a\n4,1.05,2,b":                      "who: the file holds 3 vehicles",
		"name,time,lat,lon\nHigh St,0,1,2\nHigh St,60,1.01,2\nLow St,120,1.02,2\nHigh St,180,1.03,2": "00:03:00 1.03000",
		"vehicle_id,time,latitude,longitude\na,0,1,2\nb,0,3,4\na,1,1,2\nb,1,3,4":                     "vehicle_id: the file holds 2 vehicles (a, b): pick one with FILE#a",
		"id,time,lat,lon\n7,0,1,2\n7,1,1,2\n8,0,3,4\n8,1,3,4":                                        "2 vehicles (7, 8)",

		nmea("GPGLL,3816.2702,N,00041.6778,W,090000.000,N,V"):                   "no fix with a position",
		nmea("GPRMC,090000,X,3816.2702,N,00041.6778,W,10.0,0.0,280823,,,A"):     "no fix with a position",
		nmea("GPGGA,090000,3816.2702,N,00041.6778,W,00,08,0.9,54.0,M,50.0,M,,"): "no fix with a position",
	} {
		if got := read(text); !strings.Contains(got, want) {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestACycleMayWriteItsTimeToFewerDecimals(t *testing.T) {
	for _, decimals := range []string{".30", ".3", ""} {
		var text string
		for _, second := range []string{"090000", "090001"} {
			text += nmea("GPGGA,"+second+".303,0100.0,N,00200.0,E,1,08,0.9,54.0,M,50.0,M,,", "GPRMC,"+second+decimals+",A,0100.0,N,00200.0,E,10.0,0.0,280823,,,A")
		}
		const rest = ".303 1.00000 2.00000 104m 5.1444m/s 0°"
		if got := read(text); got != "2023-08-28 09:00:00"+rest+"|2023-08-28 09:00:01"+rest {
			t.Errorf("%q: %s", decimals, got)
		}
	}
}

func TestOneVehicleIsPickedByItsID(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fleet#1.csv")
	if err := os.WriteFile(path, []byte("vehicle_id,time,lat,lon\na,0,1,2\nb,0,3,4\na,1,1,2\nb,1,3,5\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if track, err := LoadTrack(path + "#b"); describe(track...) != "1970-01-01 00:00:00 3.00000 4.00000|1970-01-01 00:00:01 3.00000 5.00000" {
		t.Errorf("%s, %v", describe(track...), err)
	}
	for suffix, want := range map[string]string{"": "holds 2 vehicles", "#c": `there is no "c", only a, b`} {
		if _, err := LoadTrack(path + suffix); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", suffix, err)
		}
	}
}
