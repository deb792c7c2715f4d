package client

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"
)

// The kinds of failure, for errors.Is.
var (
	// ErrInvalid is 400, 413 or 422: the request is wrong, and changed nothing.
	ErrInvalid = errors.New("the request is invalid")
	// ErrDenied is 401 or 403: the token is missing or not allowed this.
	ErrDenied = errors.New("access is denied")
	// ErrNotFound is 404: no live event has the id.
	ErrNotFound = errors.New("there is no such event")
	// ErrSuppressed is 409 to a report: an operator has called the id a false
	// alarm. RetryAfter says for how long.
	ErrSuppressed = errors.New("the id is suppressed")
	// ErrLimited is 429: a limit is reached, and nothing changed.
	ErrLimited = errors.New("a limit is reached")
	// ErrUnavailable is 502, 503, 504 or no answer: the request may or may not have taken effect.
	ErrUnavailable = errors.New("the edge is unavailable")
)

// Error is an answer other than success.
type Error struct {
	Method, Path string
	Status       int
	// Detail is the edge's explanation, which names the field at fault.
	Detail string
	// RetryAfter is how long the edge asks the caller to wait, or zero.
	RetryAfter time.Duration
}

func (e *Error) Error() string {
	return fmt.Sprintf("%s %s: %d %s: %s", e.Method, e.Path, e.Status, http.StatusText(e.Status), cmp.Or(e.Detail, "no detail"))
}

// Unwrap returns the kind of failure, or nil if it is of none.
func (e *Error) Unwrap() error {
	switch e.Status {
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity:
		return ErrInvalid
	case http.StatusUnauthorized, http.StatusForbidden:
		return ErrDenied
	case http.StatusNotFound:
		return ErrNotFound
	case http.StatusConflict:
		if e.Method == http.MethodPost {
			return ErrSuppressed
		}
	case http.StatusTooManyRequests:
		return ErrLimited
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return ErrUnavailable
	}
	return nil
}

// RetryAfter returns how long the answer behind err asks the caller to wait, or zero.
func RetryAfter(err error) time.Duration {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.RetryAfter
	}
	return 0
}

func newError(r request, response *http.Response, now time.Time) *Error {
	var problem struct{ Detail string }
	_ = json.NewDecoder(io.LimitReader(response.Body, 1<<16)).Decode(&problem) // a proxy's answer may be no JSON
	e := &Error{Method: r.method, Path: r.path, Status: response.StatusCode, Detail: problem.Detail}
	if to := response.Header.Get("Location"); to != "" && e.Detail == "" {
		e.Detail = "the edge is at " + to
	}
	e.RetryAfter = ParseRetryAfter(response.Header.Get("Retry-After"), now)
	return e
}

// ParseRetryAfter returns the wait that a Retry-After header asks for, in seconds or as a date, or zero.
func ParseRetryAfter(header string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return max(at.Sub(now), 0)
	}
	return 0
}
