" Vim syntax file for pLucid
if exists('b:current_syntax')
  finish
endif

syntax case match
syntax sync fromstart

syntax keyword lucidConditional if then elseif else fi case of cond default
syntax keyword lucidKeyword where end is current
syntax keyword lucidStream first next fby asa wvr whenever upon attime
syntax keyword lucidOperator and or not eq ne lt le gt ge div mod abs sqrt sin cos tan log log10
syntax keyword lucidOperator hd tl cons substr length ord chr mknumber mkstring mkword arg filter
syntax keyword lucidOperator isatom iseod iserror islist isnil isnull isnumber isstring isword
syntax keyword lucidConstant true false nil eod error
syntax keyword lucidInclude include nextgroup=lucidPart skipwhite
syntax match lucidPart /<[^>]*>\|"[^"]*"/ contained

" These words are not reserved: they are operators where an operand follows.
let s:operand = '\ze\%(\s*$\|\s\+\%(\%(eq\|ne\|and\|or\|fby\|then\|else\|fi\|where\|div\|mod\|is\)\>\)\@![[:alnum:]_$([{''"`~]\)'
execute 'syntax match lucidStream /\<\%(per\|by\|when\|for\|over\|in\|every\|along\|late\|idle\|on\)\>' . s:operand . '/'
if expand('%:e') ==# 'flu' || getline(1) =~# '--ferds'
  syntax match lucidStream /\<\%(initial\|rest\|all\|elt\|cby\)\d*\>/
endif

syntax match lucidFunction /\<\h\w*\ze(/
syntax match lucidMember /\.\h\w*/
syntax match lucidSpread /\.\.\./
syntax match lucidColumn /\$\w*/
syntax match lucidNumber /\~*\<\d\+\%(\.\d*\)\=\%([eE][-+~]\=\d\+\)\=/
syntax match lucidWord /"""\|"[^"]*"/
syntax match lucidEscape /\\\%([ntfbr\\']\|\o\{1,3}\)/ contained
syntax region lucidString start=/['`]/ skip=/\\./ end=/'/ contains=lucidEscape

" Directly after an operand a bracket picks an item. In a list constant, // starts no comment.
syntax region lucidList matchgroup=lucidList start=/[[:alnum:]_)\]}'"]\@1<!\[%\@!/ end=/\]/ contains=lucidInnerList,lucidString,lucidNumber
syntax region lucidInnerList matchgroup=lucidList start=/\[/ end=/\]/ contained transparent

syntax keyword lucidTodo TODO FIXME contained
syntax match lucidComment '//.*' contains=lucidTodo,@Spell
syntax match lucidFirstLine /\%^#!.*/

highlight default link lucidConditional Conditional
highlight default link lucidKeyword Keyword
highlight default link lucidStream Statement
highlight default link lucidOperator Operator
highlight default link lucidSpread Operator
highlight default link lucidConstant Constant
highlight default link lucidList Constant
highlight default link lucidWord Constant
highlight default link lucidInclude Include
highlight default link lucidPart String
highlight default link lucidFunction Function
highlight default link lucidColumn Identifier
highlight default link lucidNumber Number
highlight default link lucidString String
highlight default link lucidEscape SpecialChar
highlight default link lucidTodo Todo
highlight default link lucidComment Comment
highlight default link lucidFirstLine PreProc

unlet s:operand
let b:current_syntax = 'lucid'
