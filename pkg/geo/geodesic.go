package geo

import "math"

// The WGS84 ellipsoid.
const (
	// EquatorialRadius is the semi-major axis, in metres.
	EquatorialRadius = 6378137.0
	// Flattening is the share by which the polar radius is shorter.
	Flattening = 1 / 298.257223563

	polarRadius   = EquatorialRadius * (1 - Flattening)
	eccentricity2 = Flattening * (2 - Flattening)
	meanRadius    = 6371008.8
	poleToPole    = 20003931.46
	radian        = math.Pi / 180
)

// MetresPerDegree returns the length of a degree of longitude and of latitude
// at a latitude.
func MetresPerDegree(latitude float64) (east, north float64) {
	sin, cos := math.Sincos(latitude * radian)
	w2 := 1 - eccentricity2*sin*sin
	n := EquatorialRadius / math.Sqrt(w2)
	return n * cos * radian, n * (1 - eccentricity2) / w2 * radian
}

// chord returns the straight line from a to b, in the axes of a's horizon.
func chord(a, b Position) (east, north, up float64) {
	sinA, cosA := math.Sincos(a.Latitude * radian)
	sinB, cosB := math.Sincos(b.Latitude * radian)
	sinL, cosL := math.Sincos(wrap(b.Longitude-a.Longitude) * radian)
	nA := EquatorialRadius / math.Sqrt(1-eccentricity2*sinA*sinA)
	nB := EquatorialRadius / math.Sqrt(1-eccentricity2*sinB*sinB)
	dx := float64(nB*cosB*cosL) - float64(nA*cosA) // the conversions forbid fusing, so that a to a is 0
	dz := (float64(nB*sinB) - float64(nA*sinA)) * (1 - eccentricity2)
	return nB * cosB * sinL, cosA*dz - sinA*dx, cosA*dx + sinA*dz
}

// Distance returns the length of the shortest way from a to b. It is right to
// a millimetre up to 50 km, to 0.002% up to 10,000 km, and to 0.1% beyond.
func Distance(a, b Position) float64 {
	east, north, up := chord(a, b)
	return arc(a, b, east*east+north*north+up*up)
}

// arc turns the square of the chord from a to b into their distance.
func arc(a, b Position, chord2 float64) float64 {
	const near = 500e3
	if chord2 > near*near {
		return lambert(a, b)
	}
	// An arc exceeds its chord by so little that any radius of the Earth serves.
	t := chord2 / (meanRadius * meanRadius)
	return math.Sqrt(chord2) * (1 + t/24 + 3*t*t/640)
}

// lambert is Lambert's formula for long lines: a great circle between the
// reduced latitudes, corrected to first order in the flattening.
func lambert(a, b Position) float64 {
	u1 := math.Atan((1 - Flattening) * math.Tan(a.Latitude*radian))
	u2 := math.Atan((1 - Flattening) * math.Tan(b.Latitude*radian))
	sinP, cosP := math.Sincos((u1 + u2) / 2)
	sinQ, cosQ := math.Sincos((u2 - u1) / 2)
	sinL := math.Sin((b.Longitude - a.Longitude) * radian / 2)
	h := sinQ*sinQ + math.Cos(u1)*math.Cos(u2)*sinL*sinL
	if h > 1-1e-12 {
		return poleToPole
	}
	sigma := 2 * math.Asin(math.Sqrt(h))
	x := (sigma - math.Sin(sigma)) * sinP * sinP * cosQ * cosQ / (1 - h)
	y := (sigma + math.Sin(sigma)) * cosP * cosP * sinQ * sinQ / h
	return min(EquatorialRadius*(sigma-Flattening/2*(x+y)), poleToPole)
}

// Bearing returns the direction in which b lies from a, from 0 up to 360.
func Bearing(a, b Position) float64 {
	east, north, _ := chord(a, b)
	return math.Mod(math.Atan2(east, north)/radian+360, 360)
}

// Offset returns where p lies on the flat map around origin that keeps every
// distance and bearing from origin true.
func Offset(origin, p Position) (east, north float64) {
	east, north, up := chord(origin, p)
	level2 := east*east + north*north
	distance := arc(origin, p, level2+up*up)
	if level2 == 0 {
		return 0, distance
	}
	scale := distance / math.Sqrt(level2)
	return east * scale, north * scale
}

// Shift is the inverse of Offset.
func Shift(origin Position, east, north float64) Position {
	return Destination(origin, math.Atan2(east, north)/radian, math.Hypot(east, north))
}

// Destination returns the point reached from p by setting out on a bearing and
// going straight on. It is Vincenty's direct solution.
func Destination(p Position, bearing, metres float64) Position {
	if metres == 0 {
		return p
	}
	sinB, cosB := math.Sincos(bearing * radian)
	tanU := (1 - Flattening) * math.Tan(p.Latitude*radian)
	cosU := 1 / math.Sqrt(1+tanU*tanU)
	sinU := tanU * cosU
	sigma1 := math.Atan2(tanU, cosB)
	sinAlpha := cosU * sinB
	cos2Alpha := 1 - sinAlpha*sinAlpha
	u2 := cos2Alpha * eccentricity2 / (1 - eccentricity2)
	a := 1 + u2/16384*(4096+u2*(-768+u2*(320-175*u2)))
	b := u2 / 1024 * (256 + u2*(-128+u2*(74-47*u2)))

	first := metres / (polarRadius * a)
	sigma := first
	var sin, cos, mid float64
	for range 8 {
		sin, cos = math.Sincos(sigma)
		mid = math.Cos(2*sigma1 + sigma)
		next := first + b*sin*(mid+b/4*(cos*(2*mid*mid-1)-b/6*mid*(4*sin*sin-3)*(4*mid*mid-3)))
		if math.Abs(next-sigma) < 1e-12 {
			break
		}
		sigma = next
	}
	t := sinU*sin - cosU*cos*cosB
	latitude := math.Atan2(sinU*cos+cosU*sin*cosB, (1-Flattening)*math.Hypot(sinAlpha, t))
	lambda := math.Atan2(sin*sinB, cosU*cos-sinU*sin*cosB)
	c := Flattening / 16 * cos2Alpha * (4 + Flattening*(4-3*cos2Alpha))
	lambda -= (1 - c) * Flattening * sinAlpha * (sigma + c*sin*(mid+c*cos*(2*mid*mid-1)))
	return Position{latitude / radian, wrap(p.Longitude + lambda/radian)}
}
