package startup

// #cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
import "C"
