AC_PREREQ([2.69])
AC_INIT([vofs], [0.1.0])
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

PKG_CHECK_MODULES([CORE], [libsodium liblz4 libisal])
AC_CHECK_LIB([fec], [init_rs_char], [CORE_LIBS="$CORE_LIBS -lfec -lm"],
    [AC_MSG_ERROR([libfec is missing; Debian calls it libfec-dev])], [-lm])
PKG_CHECK_MODULES([FUSE], [fuse3 >= 3.14])
PKG_CHECK_MODULES([JANSSON], [jansson])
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
AS_IF([test "$with_rbd" = yes], [AC_SEARCH_LIBS([dlopen], [dl])])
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
