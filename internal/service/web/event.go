package web

import (
	"log/slog"
	"net/url"

	"github.com/gin-gonic/gin"
)

// eventHeader carries an event's id, percent-encoded, so that each service can log it.
const eventHeader = "Tilecast-Event"

// LogEvent logs each request that names an event, once it is answered.
func LogEvent(log *slog.Logger, message string) gin.HandlerFunc {
	const longest = 3 * 128 // an id's bytes, all escaped
	return func(c *gin.Context) {
		c.Next()
		if named := c.GetHeader(eventHeader); named != "" && len(named) <= longest {
			if id, err := url.PathUnescape(named); err == nil {
				log.Info(message, "event", id, "status", c.Writer.Status())
			}
		}
	}
}
