package web

import (
	"log/slog"
	"net/http"
	"net/url"

	"github.com/gin-gonic/gin"
)

// eventHeader carries an event's id, percent-encoded, so that each service can log it.
const eventHeader = "Tilecast-Event"

// NameEvent marks a request as made for the event with an id, if there is one.
func NameEvent(header http.Header, id string) {
	if id != "" {
		header.Set(eventHeader, url.PathEscape(id))
	}
}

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
