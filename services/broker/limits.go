package broker

import "time"

// The limits that are not settings. docs/limits.md states them, with those of geocast and conn.
const (
	// maxVehiclePacket bounds each packet of a client that is no service or operator.
	maxVehiclePacket = 64 << 10
	maxServicePacket = 16 << 20
	// sessionLifetime is how long a persistent session outlives its connection.
	sessionLifetime = time.Hour
	maxTopicAliases = 16
	// On one connection a vehicle sends at most 10 CAMs a second, and a few DENMs.
	uplinkRate, uplinkBurst = 50, 200
)
