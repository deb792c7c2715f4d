//go:build !unix

package conn

import "math"

func maxFiles() int { return math.MaxInt32 }
