AC_PREREQ([2.69])
AC_INIT([vofs], [1.0.0])
AC_CONFIG_SRCDIR([lib/api/vofs.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects no-dist-gzip dist-xz -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_PROG_LN_S
LT_INIT([disable-static])
PKG_PROG_PKG_CONFIG
PKG_INSTALLDIR

dnl Lengths and times from an image go into a size_t and a time_t.
AC_MSG_CHECKING([for a 64-bit machine])
AC_COMPILE_IFELSE([AC_LANG_PROGRAM([], [[_Static_assert(sizeof(void *) == 8, "");]])],
    [AC_MSG_RESULT([yes])], [AC_MSG_RESULT([no]); AC_MSG_ERROR([vofs needs a 64-bit machine])])
m4_foreach_w([CALL], [fsopen twalk_r],
    [AC_CHECK_FUNC(CALL, [], [AC_MSG_ERROR([vofs needs Linux, and glibc 2.36 or later])])])
AC_CHECK_DECL([FUSE_HANDLE_KILLPRIV_V2], [],
    [AC_MSG_ERROR([the headers of Linux 5.11 or later are missing; Debian calls them linux-libc-dev])],
    [#include <linux/fuse.h>])

dnl On a big-endian machine, an ISA-L before 2.31 computes wrong ECC and parity without a word.
isal_version=2.31
AC_C_BIGENDIAN([:], [isal_version=2.30], [:], [:])
dnl In an older LZ4, decoding the first part of a block is not safe on damaged bytes.
PKG_CHECK_MODULES([CORE], [libsodium >= 1.0.18 liblz4 >= 1.9.2 libisal >= $isal_version])
AC_CHECK_LIB([fec], [init_rs_char], [CORE_LIBS="$CORE_LIBS -lfec -lm"],
    [AC_MSG_ERROR([libfec is missing; Debian calls it libfec-dev])], [-lm])
dnl libblkid is loaded when a device is formatted, so nothing links it.
AC_CHECK_DECL([BLKID_SUBLKS_BADCSUM], [],
    [AC_MSG_ERROR([libblkid is missing; Debian calls it libblkid-dev])], [#include <blkid/blkid.h>])
dnl libgit2 is loaded when a merge needs it, so only its compiler flags are used.
PKG_CHECK_MODULES([LIBGIT2], [libgit2 >= 1.5])
AC_SEARCH_LIBS([dlopen], [dl])
PKG_CHECK_MODULES([FUSE], [fuse3 >= 3.14])
PKG_CHECK_MODULES([JANSSON], [jansson >= 2.13])
PKG_CHECK_MODULES([CHECK], [check >= 0.15], [],
    [AC_MSG_WARN([the Check library is missing, so 'make check' will not build])])

AC_ARG_WITH([rbd],
    [AS_HELP_STRING([--without-rbd], [leave out images on Ceph (default: if librbd is missing)])],
    [], [with_rbd=check])
AS_IF([test "$with_rbd" != no],
    [AC_CHECK_DECL([rados_decode_notify_response], [with_rbd=yes],
        [AS_IF([test "$with_rbd" = yes],
            [AC_MSG_ERROR([librbd 16 or later is missing; Debian calls it librbd-dev])])],
        [#include <rbd/librbd.h>])])
AM_CONDITIONAL([WITH_RBD], [test "$with_rbd" = yes])

AC_ARG_ENABLE([werror],
    [AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])])
AS_IF([test "$enable_werror" = yes], [WERROR=-Werror])
AC_SUBST([WERROR])

AC_ARG_WITH([sanitizer],
    [AS_HELP_STRING([--with-sanitizer=LIST], [build with -fsanitize=LIST])],
    [SANITIZE="-fsanitize=$withval -fno-sanitize-recover=all -fno-omit-frame-pointer"])
AC_SUBST([SANITIZE])

dnl So that a program finds the library in a prefix that the loader does not search.
AS_CASE([$prefix], [/usr | /usr/ | / | ""], [], [PC_RPATH=' -Wl,-rpath,${libdir}'])
AC_SUBST([PC_RPATH])

AC_CONFIG_FILES([Makefile lib/api/vofs.pc])
AC_OUTPUT
